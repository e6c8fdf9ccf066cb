import asyncio
import threading

import pytest

from app.core.logs import request_id
from app.web.threads import in_thread


def test_work_runs_elsewhere_under_its_request_and_raises_to_the_caller():
    async def ask():
        request_id.set("seven")
        with pytest.raises(ZeroDivisionError):
            await in_thread(lambda: 1 / 0)
        return await in_thread(lambda: (request_id.get(), threading.current_thread()))

    seen, thread = asyncio.run(ask())
    assert (seen, thread is threading.current_thread()) == ("seven", False)


def test_a_caller_that_has_gone_is_told_nothing():
    async def leave():
        faults, release = [], threading.Event()
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(in_thread(release.wait), 0.01)
        release.set()
        await asyncio.sleep(0.2)
        return faults

    assert asyncio.run(leave()) == []
