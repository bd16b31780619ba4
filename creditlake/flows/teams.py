"""Write a notification as an Adaptive Card. A Microsoft Teams workflow accepts any JSON, but posts only cards."""

import json
import re
from typing import Any

from creditlake.config.secrets import Secret

# The path of a workflow's trigger, or of an older incoming webhook, is the same in each of Microsoft's clouds.
_WEBHOOK = re.compile(
    r"/workflows/[^/]+/triggers/|/webhookb2/|^https?://[^/]*\.(logic\.azure|powerplatform|webhook\.office)\.",
    re.IGNORECASE,
)
# Teams refuses more than 28 KB, and the text is sent three times: in the card, and as `body` and `text`.
_MAX_TEXT_BYTES = 7_000
_BYTES_PER_TEXT_BLOCK = 50
_MAX_LINE_CHARACTERS = 1_000


def is_webhook(url: Secret) -> bool:
    return _WEBHOOK.search(url.reveal()) is not None


def shortened(body: str) -> str:
    """Return as many lines of the body as Teams takes, and say how many are left out."""
    lines = [
        line if len(line) <= _MAX_LINE_CHARACTERS else f"{line[:_MAX_LINE_CHARACTERS]}…" for line in body.split("\n")
    ]
    size_bytes = 0
    for count, line in enumerate(lines):
        size_bytes += len(json.dumps(line)) + _BYTES_PER_TEXT_BLOCK
        if size_bytes > _MAX_TEXT_BYTES:
            return "\n".join([*lines[:count], f"The alerts table lists the other {len(lines) - count:,}."])
    return "\n".join(lines)


def card_message(subject: str, body: str) -> dict[str, Any]:
    """Return a message with one card, which has the subject as its heading and a paragraph for each line."""
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [_text_block(subject) | {"weight": "Bolder"}, *map(_text_block, body.splitlines())],
    }
    return {
        "type": "message",
        "attachments": [{"contentType": "application/vnd.microsoft.card.adaptive", "content": card}],
    }


def _text_block(text: str) -> dict[str, Any]:
    # A text block is Markdown, and text from a user's file must not become a link.
    return {"type": "TextBlock", "text": text.replace("](", "] ("), "wrap": True}
