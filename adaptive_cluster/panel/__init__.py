"""From a user's frame to clean arrays."""
