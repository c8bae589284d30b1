"""`precede`, made to use aiomqtt even where it would use its own session."""

from functools import partial

from monitor.cli import main
from monitor.mqtt import connecting

if __name__ == "__main__":
    connecting.Session = partial(connecting.LibraryLink, is_version_5=True)
    main()
