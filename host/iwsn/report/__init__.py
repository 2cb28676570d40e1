"""Maps, pages and exports, and saving a plan together with them."""
