"""POST /change: a control message as JSON, from the monitor's own page."""

import asyncio
import contextlib
import secrets

import orjson
from aiohttp import web

from gtvv.core import InputError
from gtvv.core.pipeline.arrangement import Change, change_of

from ..address import Address
from ..control.inbox import Inbox

MAX_BODY_BYTES = 1024
_TIMEOUT_S = 2.0  # This limits the wait for the sender, and that for the worker.
_FORM = 'send JSON such as {"address": "/gtvv/seat", "arguments": ["Host", 30, 0]}'


def _is_from_here(request: web.Request) -> bool:
    """Return whether the request comes from this machine. A proxy on this machine speaks for another."""
    is_passed_on = any(header in request.headers for header in ("Forwarded", "X-Forwarded-For", "X-Real-IP"))
    return Address(request.remote or "", 0).is_loopback and not is_passed_on


async def _change_in(request: web.Request) -> Change:
    try:
        message = orjson.loads(await asyncio.wait_for(request.read(), _TIMEOUT_S))
    except (orjson.JSONDecodeError, TimeoutError, web.HTTPRequestEntityTooLarge):
        message = None
    match message:
        case {"address": str(address), "arguments": list(arguments)}:
            return change_of(address, arguments)
    raise InputError(f"that is not a change: {_FORM}, in at most {MAX_BODY_BYTES} bytes")


class PageChanges:
    """Takes the page's changes. Other machines must show `token`."""

    def __init__(self, inbox: Inbox, token: str) -> None:
        self.inbox = inbox
        self._authorization = f"Bearer {token}".encode()

    async def take(self, request: web.Request) -> web.Response:
        """Answers once the worker has made the change, or with its reason."""
        self._admit(request)
        loop = asyncio.get_running_loop()
        answers = asyncio.Queue[str | None]()

        def answer(refusal: str | None) -> None:
            with contextlib.suppress(RuntimeError):  # The monitor has closed meanwhile.
                loop.call_soon_threadsafe(answers.put_nowait, refusal)

        try:
            self.inbox.put(await _change_in(request), answer)
            refusal = await asyncio.wait_for(answers.get(), _TIMEOUT_S)
        except InputError as error:
            self.inbox.drop(refusal := str(error))
        except TimeoutError:
            return web.Response(status=202, text="the change will be made when audio comes")
        return web.Response(status=400, text=refusal) if refusal else web.Response(status=204)

    def _admit(self, request: web.Request) -> None:
        """Refuse a request from another site or machine.

        Another site can send JSON only after a preflight, which is never answered.
        """
        shown = request.headers.get("Authorization", "").encode(errors="replace")
        if request.content_type != "application/json":
            reason = _FORM
        elif request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
            reason = "changes from other sites are refused"
        elif not (_is_from_here(request) or secrets.compare_digest(shown, self._authorization)):
            reason = "changes from another machine need the token: add the #token=... that gtvv printed to the address"
        else:
            return
        self.inbox.drop(reason)
        raise web.HTTPForbidden(text=reason)
