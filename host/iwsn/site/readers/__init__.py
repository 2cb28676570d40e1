"""From the files that people have to points, shapes and links: a file for each kind of source."""
