"""From the incident log to the incidents topic, and on to the receivers."""
