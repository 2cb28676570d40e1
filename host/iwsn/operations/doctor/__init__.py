"""`iwsn doctor`: what a real board can do, beside what iwsn assumes of it."""
