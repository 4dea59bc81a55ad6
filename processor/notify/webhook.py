"""Notifications as plain HTTP requests."""

import msgspec

from processor.incidents import Incident
from processor.notify.sink import Sink


class WebhookSink(Sink):
    """Posts each record that is a notification, with a link to its page as `url`."""

    async def deliver(self, records: list[Incident]) -> bool:
        notices = [record for record in records if record.notice and self.is_severe_enough(record)]
        for record in notices:
            document = msgspec.to_builtins(record) | {"url": self.link(record)}
            await self.endpoint.post(document, {"Idempotency-Key": f"{record.id}-{record.revision}"})
        return bool(notices)
