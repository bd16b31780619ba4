"""Hide the passwords and tokens in an address, a message or the text of creditlake.toml.

A driver's parser cannot do this. It ends a password at the first / or @, so it takes the rest for a host or a path.
These rules follow what the writer is likely to have meant, and hide too much where that is in doubt.
"""

import json
import re
import tomllib
from urllib.parse import unquote

HIDDEN = "***"

_SCHEME = r"[A-Za-z][\w+.:-]*://"
_URL = re.compile(rf"(?P<scheme>\s*{_SCHEME})(?P<rest>.*)", re.DOTALL)
# In running text, a URL may hold spaces, so it is taken to reach the next URL or the end of the line.
_URL_IN_TEXT = re.compile(rf"(?<![\w+.:-])({_SCHEME})([^/.\n]*.*?)(?=\s[\"'(<]?[a-z+]{{3,}}://|$)", re.MULTILINE)
_NUMERIC_HOST = re.compile(r"([^:/]*@)?(localhost|\d+(\.\d+){3}|\[[\da-f:.]+\])(:\d+)?/", re.IGNORECASE)
_WEB_HOST_AND_PATH = re.compile(r"[\w-]+(\.[\w-]+)+/")
_HOST_AND_PATH = re.compile(r"(\[[\da-fA-F:.]+\]|[\w.%,-]*)(:\d+)?/|[\w.-]+:\d+")
_HOSTS = r"[\w.%-]*(:\d+)?(,[\w.-]+(:\d+)?)*"
# What stands before the @ of an e-mail address in a parameter, and in a sentence after a URL without a password.
_BEFORE_AT_IN_PARAMETER = re.compile(rf"(.*@)?{_HOSTS}/[\w./%,@-]*\?(.*&)?[\w.%$\[\]-]+=[^&]*", re.DOTALL)
_BEFORE_AT_IN_SENTENCE = re.compile(rf"([^:/\s]*@)?{_HOSTS}(/[^\s:]*|(?<=\d),?)\s.*[\s<(][\w.+-]+")
_TOKEN_AS_USER = re.compile(r"^[\w-]{20,}(?=@[^@/]*(/|$))")

_SECRET_NAME = re.compile("key|token|secret|sig|pass|pwd|auth|credential", re.IGNORECASE)
_PASSWORD_PARAMETER = re.compile(r"(password=).*", re.IGNORECASE | re.DOTALL)
_PARAMETER = re.compile(r"([?&]([\w%-]+)=)(.*?)(?=&[\w%.$\[\]-]+=|\Z)", re.DOTALL)
_PARAMETER_IN_TEXT = re.compile(r"([?&]([\w%-]+)=)(\S*?)(?=&[\w%.$\[\]-]+=|[\"'\]]*(?:\s|$))")
_PASSWORD_SETTING = re.compile(
    r"((?:password|passwd|(?<![a-z])pwd|[?&]pass)(?:[ \t]*=[ \t]*|:[ \t]+(?=\S+[ \t\r]*$)))\S[^\r\n]*",
    re.IGNORECASE | re.MULTILINE,
)
# Such as `user:password@host`, which lacks its scheme. A Windows path has one letter before the colon.
_BARE_LOGIN = re.compile(r"^([^\s:/\\]{2,}:)(?!//).+(@[^@]*)$", re.DOTALL)
_VARIABLE_NAME = re.compile(r"[\w.-]*")

_TOML_TOKEN = re.compile(
    r"""(?P<key>[\w-]+)["']?[ \t]*=|(?P<comment>\#[^\r\n]*)"""
    r"""|"{3}(?:\\.|[^\\])*?"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'""",
    re.DOTALL,
)


def url_password(address: str) -> str | None:
    """Return what looks like the password in `scheme://user:password@host`, as it is written."""
    url = _URL.fullmatch(address)
    span = _password_span(url["scheme"], url["rest"]) if url else None
    return url["rest"][span] if url and span else None


def public_address(address: str) -> str:
    """Return a URL or a database's address with *** in place of its password and its secret parameters."""
    if url := _URL.fullmatch(address):
        address = _hide_login(url["scheme"], url["rest"])
        return _PARAMETER.sub(_hide_parameter, _PASSWORD_PARAMETER.sub(rf"\1{HIDDEN}", address))
    return _BARE_LOGIN.sub(rf"\1{HIDDEN}\2", without_secrets(address))


def without_secrets(text: str) -> str:
    """Return running text, such as a comment or a message, with *** in place of the secrets in any address."""
    text = _URL_IN_TEXT.sub(lambda url: _hide_login(url[1], url[2]), text)
    return _PASSWORD_SETTING.sub(rf"\1{HIDDEN}", _PARAMETER_IN_TEXT.sub(_hide_parameter, text))


def public_value(key: str, value: str) -> str:
    """Return the value of a key of creditlake.toml in a form that is safe to show."""
    if key.endswith("_env"):  # Someone may have written the secret itself instead of a variable's name.
        return value if _VARIABLE_NAME.fullmatch(value) else HIDDEN
    return public_address(value) if key in ("url", "database") else without_secrets(value)


def public_configuration(text: str) -> str:
    """Return the text of creditlake.toml with its secrets hidden, whether they are in values or in comments."""
    try:
        tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return without_secrets(text)
    key = ""

    def public_token(token: re.Match[str]) -> str:
        nonlocal key
        if token["key"]:
            key = token["key"]
            return token[0]
        if token["comment"]:
            return without_secrets(token[0])
        value = tomllib.loads(f"value = {token[0]}")["value"]  # Escapes can spell any character of an address.
        public = public_value(key, value)
        return token[0] if public == value else json.dumps(public, ensure_ascii=False)

    return _TOML_TOKEN.sub(public_token, text)


def _hide_login(scheme: str, rest: str) -> str:
    if span := _password_span(scheme, rest):
        return f"{scheme}{rest[: span.start]}{HIDDEN}{rest[span.stop :]}"
    return scheme + (_TOKEN_AS_USER.sub(HIDDEN, rest) if _is_web(scheme) else rest)


def _password_span(scheme: str, rest: str) -> slice | None:
    """A password reaches from the first colon after the scheme to the last @ that can be followed by the host."""
    colon = rest.find(":")
    starts_with_host = _NUMERIC_HOST.match(rest) or (_is_web(scheme) and _WEB_HOST_AND_PATH.match(rest))
    if colon < 0 or starts_with_host or rest.startswith("/"):
        return None
    ends = [
        at.start()
        for at in re.compile("@").finditer(rest, colon)
        if _HOST_AND_PATH.match(rest, at.end()) or not _is_in_email_address(rest[: at.start()])
    ]
    return slice(colon + 1, ends[-1]) if ends and ends[-1] > colon + 1 else None


def _is_in_email_address(before_at: str) -> bool:
    return bool(_BEFORE_AT_IN_PARAMETER.fullmatch(before_at) or _BEFORE_AT_IN_SENTENCE.fullmatch(before_at))


def _is_web(scheme: str) -> bool:
    return scheme.lower().endswith(("http://", "https://"))


def _hide_parameter(parameter: re.Match[str]) -> str:
    return parameter[1] + HIDDEN if _SECRET_NAME.search(unquote(parameter[2])) else parameter[0]
