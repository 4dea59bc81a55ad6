"""From the frames topic to alerts and saved state: the detect agent."""
