"""`precede notify`, which tries out the targets for notifications."""

import time

from monitor.cli.options import AsJson, Config, Notify, load_settings
from monitor.cli.output import print_json, say
from monitor.common.errors import UserError


def notify(notify: Notify = None, config: Config = None, as_json: AsJson = False) -> None:
    """Send a test notification to each target in the settings."""
    # Imported late, so that help and errors of usage come quickly.
    from monitor.notify.senders import Notification, sender
    from monitor.store.queries import timestamp

    targets = load_settings(config, notify=notify).notify
    if not targets:
        raise UserError("there is no target: give --notify URL, PRECEDE_NOTIFY or --config")
    body = {"message": "Decisions and alerts will come this way."}
    test = Notification("test", "", None, timestamp(time.time()), body)
    troubles = {target.name: sender(target)(test) for target in targets}
    if as_json:
        print_json([{"target": name, "trouble": trouble} for name, trouble in troubles.items()])
    else:
        for name, trouble in troubles.items():
            say(f"{name}: {trouble or 'sent'}")
    if failed := [name for name, trouble in troubles.items() if trouble]:
        raise UserError(f"not sent to {', '.join(failed)}")
