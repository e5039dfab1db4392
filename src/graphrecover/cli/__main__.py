"""`python -m graphrecover.cli`."""

from graphrecover.cli import main

main()
