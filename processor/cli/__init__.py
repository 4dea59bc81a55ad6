"""The `tocsin` command. Each subcommand has a module, imported only when it runs."""

import io
import os
import sys
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from processor.errors import reportable

_COMMANDS = {
    "demo": "Watch a simulated plant, or a file, on an embedded broker.",
    "init": "Sample the topics and write a configuration.",
    "run": "Run the worker.",
    "check": "Validate a configuration.",
    "peek": "Show how the latest messages of each source decode.",
    "feed": "Send a file's readings to a topic.",
    "alerts": "Follow the alerts topic.",
    "incidents": "Follow the incidents topic.",
    "ack": "Say that someone is on an incident.",
    "shelve": "Stop notifications from some series for a time.",
    "unshelve": "End shelves early.",
    "relearn": "Clear some series' alarms, and learn them afresh.",
    "replay": "Try rules on a file, without Kafka.",
    "score": "Score a detector on labelled data.",
    "calibrate": "Find the threshold for a false-alarm rate.",
    "smooth": "Smooth a signal and fill its gaps.",
}
_MODULES = dict.fromkeys(("ack", "shelve", "unshelve", "relearn"), "operate")


def build_app() -> App:
    app = App(
        name="tocsin",
        help="Watch sensor series on Kafka and publish a few trustworthy alarms.",
        version=lambda: version("tocsin"),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for position, (name, summary) in enumerate(_COMMANDS.items()):
        module = _MODULES.get(name, name)
        app.command(f"processor.cli.{module}:{name}", name=name, help=summary, sort_key=position)
    return app


def discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may hold any character, whatever the locale
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        build_app()(argv, exit_on_error=False)
        sys.stdout.flush()
    except CycloptsError:
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has all it wants; keep the interpreter's last flush from complaining too.
        discard_output()
    except Exception as error:
        if (known := reportable(error)) is None:
            raise
        print(f"tocsin: {known}", file=sys.stderr)
        return known.exit_code
    return 0
