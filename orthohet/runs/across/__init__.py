"""What is said across runs: of several outcomes, and of findings looked up in other data."""
