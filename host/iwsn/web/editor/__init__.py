"""The editor: a site and its plan on a map, in a browser on this computer."""
