"""`python -m iwsn`."""

from iwsn.cli import main

if __name__ == "__main__":
    main()
