"""Who hears whom and how well, and what the air can carry."""
