from pydantic import Field

from millifix import InputError
from millifix.validation import Fields, Name, parse


class DeviceField(Fields):
    device_id: Name | None = Field(None, description="Up to 128 printable characters.")


def id_in_path(text: str) -> str:
    device_id = parse(DeviceField, {"device_id": text}).device_id
    if device_id is None:
        raise InputError("It is missing. Put it in the path, as in /v1/devices/tag-7.", field="device_id")
    return device_id
