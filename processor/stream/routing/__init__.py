"""From the source topics to the frames topic: ingest and the route agent."""
