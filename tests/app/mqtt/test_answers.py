"""What is due to the broker, on both databases."""

from app.deletion.service import delete_device
from app.fixes import states
from app.fixes.changes import note
from app.fixes.schemas import FixOutcome
from app.mqtt.answers import Answers
from support.snapshots import accept, fix_at


def answer(database, elapsed_s):
    fix_id = accept(database, elapsed_s, device_id="tag")
    with database.write() as db:
        states.record(db, fix_id, FixOutcome.of(fix_at()))
        note(db, [(fix_id, "tag")])
    return fix_id


def test_an_answer_is_due_to_any_replica_until_the_broker_has_it(database, store_settings):
    answer(database, 0)
    assert Answers(database, store_settings).due() == []  # it is from before MQTT was turned on
    fix_id = answer(database, 1)

    (unconfirmed,) = Answers(database, store_settings).due()
    assert (unconfirmed.topic, fix_id.encode() in unconfirmed.payload) == ("millifix/tag/fix", True)
    successor = Answers(database, store_settings)
    assert successor.due() == [unconfirmed]
    successor.confirm()
    assert Answers(database, store_settings).due() == []


def test_home_assistant_hears_of_earlier_devices_and_of_deletions_that_it_missed(database, store_settings):
    def round_of_a_new_replica():
        answers = Answers(database, store_settings.model_copy(update={"mqtt_home_assistant": True}))
        due = answers.due()
        answers.confirm()
        return [(each.retain, bool(each.payload)) for each in due]

    answer(database, 0)
    assert round_of_a_new_replica() == [(True, True)] * 2
    assert round_of_a_new_replica() == []
    delete_device(database, "tag")
    assert round_of_a_new_replica() == [(True, False)] * 2
    assert round_of_a_new_replica() == []
