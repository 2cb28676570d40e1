"""Tables of positions, instruments and links: delimited text and workbooks."""
