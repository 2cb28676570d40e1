"""How a setting is declared, and what follows from that: its check, template line and reference.

The command line builds its flags from these modules, so they import nothing heavy.
"""
