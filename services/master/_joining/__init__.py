"""Workers that join: who is invited and enrolled, and the port that they dial."""
