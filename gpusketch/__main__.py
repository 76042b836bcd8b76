"""``python -m gpusketch``."""

from gpusketch.cli import main

if __name__ == "__main__":
    main()
