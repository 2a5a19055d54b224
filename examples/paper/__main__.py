"""python -m examples.paper [numbers] [--small] [--output DIR]"""

from examples.paper.command import main

if __name__ == "__main__":
    main()
