"""The host's end of the wire: from a gateway's lines to events, and from requests to lines."""
