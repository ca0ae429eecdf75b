"""Settings, the steps in order, comparing and reproducing. Stored runs are in ``archive``."""
