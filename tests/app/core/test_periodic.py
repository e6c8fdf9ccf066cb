import threading
from queue import SimpleQueue

from app.core.periodic import Periodic

NEVER_S = 3600


def test_a_step_is_repeated_while_it_has_more_to_do_and_after_a_fault(caplog):
    script, done = [True, ZeroDivisionError, True, False], threading.Event()

    def step():
        if (result := script.pop(0)) is ZeroDivisionError:
            raise result
        if not script:
            done.set()
        return result

    periodic = Periodic("Counting", step, every_s=NEVER_S, after_fault_s=0)
    periodic.start(at_once=True)

    assert done.wait(60)
    periodic.stop()
    assert caplog.messages == ["Counting failed, and will be tried again."]


def test_a_wake_during_a_step_is_not_lost_and_a_stop_ends_the_thread():
    threads = SimpleQueue()
    wakes = iter([True])

    def step():
        if next(wakes, False):
            periodic.wake()
        threads.put(threading.current_thread())

    periodic = Periodic("Counting", step, every_s=NEVER_S)
    periodic.start(at_once=True)
    threads.get(timeout=60)
    thread = threads.get(timeout=60)

    periodic.stop()

    thread.join(60)
    assert not thread.is_alive()
    assert threads.empty()
