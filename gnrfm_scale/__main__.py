import sys

from gnrfm_scale.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
