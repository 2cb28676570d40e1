"""Who hears whom and how well, by distance or by measurement; and what the channel can carry."""
