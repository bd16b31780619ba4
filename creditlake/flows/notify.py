"""Send one message for each run, with the alerts that opened and closed, through Prefect's notification blocks."""

import json
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import httpx
from prefect.blocks.core import Block

from creditlake.config.redaction import public_value
from creditlake.config.secrets import Secret
from creditlake.config.workspace import Workspace
from creditlake.data_lake.atomic_files import write_atomically
from creditlake.data_lake.journal import Run
from creditlake.data_lake.lake import Lake
from creditlake.errors import ConfigError, CreditlakeError
from creditlake.flows import teams
from creditlake.flows.outbox import Failure, Message, deliver
from creditlake.run.alerts import SEVERITIES

_MAX_WAITING_MESSAGES = 30  # for a receiver that does not answer


def send(workspace: Workspace, run: Run) -> None:
    """A message that cannot be delivered waits in the lake for the next run, unless it is refused for good."""
    settings = workspace.settings.notifications
    outbox = Lake(workspace.root).root / "outbox.json"
    receivers: dict[str, Callable[[Message], Any]] = {}
    for variable in settings.url_env:
        receivers[public_value("url_env", variable)] = partial(_block_for_address, variable)
    for slug in settings.blocks:
        receivers[slug] = partial(_saved_block, slug)
    if not receivers:
        return
    waiting = json.loads(outbox.read_bytes()) if outbox.exists() else {}
    message = _message(workspace, run)
    new_messages = [message] if message else []
    queues = {name: [*waiting.get(name, []), *new_messages][-_MAX_WAITING_MESSAGES:] for name in receivers}
    problems = []
    for name, queue in queues.items():
        outcome = deliver(queue, partial(_notify, receivers[name]))
        queues[name] = outcome.waiting
        for refused, failure in outcome.refused:
            problems.append(
                f"{name} refused the notification '{refused['subject']}' ({failure.cause}), so it is not sent again. "
                "The alerts table lists its alerts."
            )
        if outcome.delay:
            problems.append(
                f"No notification reached {name} ({outcome.delay.cause}). Check it; the next run tries again."
            )
    write_atomically(outbox, json.dumps(queues))
    if problems:
        raise CreditlakeError(" ".join(problems))


def _notify(block_for: Callable[[Message], Any], message: Message) -> Failure | None:
    """Send one message. The text of an error is never shown, because it may hold the secret address."""
    try:
        block = block_for(message)
        with block.raise_on_failure():
            block.notify(**message)
    except ConfigError:
        return Failure("the environment variable is not set", fault="receiver")
    except httpx.HTTPStatusError as error:
        return Failure.of_status(error.response.status_code)
    except httpx.TransportError as error:
        return Failure(type(error).__name__, fault="receiver")
    except Exception as error:
        return Failure(type(error).__name__, fault="unknown")
    return None


def _saved_block(slug: str, message: Message) -> Any:
    return Block.load(slug)


def _block_for_address(variable: str, message: Message) -> Any:
    from prefect.blocks.notifications import AppriseNotificationBlock, CustomWebhookNotificationBlock

    url = Secret.from_environment(variable)
    if not url.reveal().startswith(("http://", "https://")):
        return AppriseNotificationBlock(url=url.reveal())
    subject = message["subject"]
    is_teams = teams.is_webhook(url)
    body = teams.shortened(message["body"]) if is_teams else message["body"]
    payload: dict[str, Any] = {"subject": subject, "body": body, "text": f"{subject}\n{body}"}
    if is_teams:
        payload |= teams.card_message(subject, body)
    return CustomWebhookNotificationBlock(name="creditlake", url=url.reveal(), json_data=payload)


def _message(workspace: Workspace, run: Run) -> Message | None:
    """The subject and body for this run, or None if no alert that is severe enough opened or closed."""
    min_severity = workspace.settings.notifications.min_severity
    reported = SEVERITIES[: SEVERITIES.index(min_severity) + 1]
    opened = []
    closed = []
    for name, result in run.results.items():
        for alert in result.opened:
            if alert.severity in reported:
                opened.append(f"{alert.severity.upper()} {name}: {alert.message} {alert.action}")
        closed += [f"Closed {name}: {alert.message}" for alert in result.closed if alert.severity in reported]
    opened += [f"CRITICAL {problem}" for problem in run.problems]
    if not opened and not closed:
        return None
    subject = f"creditlake {workspace.root.name}, {run.as_of}: {len(opened)} new, {len(closed)} closed"
    return {"subject": _without_templates(subject), "body": _without_templates("\n".join([*opened, *closed]))}


def _without_templates(text: str) -> str:
    """A block treats {{ }} as a template, and would put its own secrets into users' text."""
    return re.sub(r"\{(?=\{)", "{ ", text)
