"""Only where programs written for iwsn 0.2 find `Hang`. The simulator is in virtual/."""
