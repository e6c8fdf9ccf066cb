from fastapi import APIRouter, HTTPException

from app.deletion import service
from app.devices.schemas import id_in_path
from app.keys.access import Admin, Keys
from app.web.dependencies import Running

router = APIRouter()


@router.delete("/fixes/{fix_id}", status_code=204, tags=["fixes"])
def delete_fix(fix_id: str, runtime: Running, _caller: Admin) -> None:
    """Delete a snapshot and its result.

    Also deletes its samples, and recalculates the device's geofence events without it. This cannot be undone.
    """
    if not (fix_id.isprintable() and service.delete_fix(runtime.database, fix_id.lower())):
        raise HTTPException(404, f"There is no fix with id {fix_id[:80]!r}. GET /v1/fixes lists them.")


@router.delete("/batches/{batch_id}", status_code=204, tags=["batches"])
def delete_batch(batch_id: str, runtime: Running, _caller: Admin) -> None:
    """Delete a batch.

    Deletes the batch with its snapshots and their results. Snapshots that are also in another batch are kept.
    This cannot be undone.
    """
    if not (batch_id.isprintable() and service.delete_batch(runtime.database, batch_id.lower())):
        raise HTTPException(404, f"There is no batch with id {batch_id[:80]!r}. GET /v1/batches lists them.")


@router.delete("/devices/{device_id:path}", status_code=204, tags=["devices"])
def delete_device(device_id: str, runtime: Running, keyring: Keys, _caller: Admin) -> None:
    """Delete a device.

    Deletes the device with its keys, snapshots, results and batches. This cannot be undone. If the request is
    interrupted, send it again.
    """
    device_id = id_in_path(device_id)
    service.delete_device_keys(runtime.database, device_id)
    keyring.forget()
    existed = service.delete_device(runtime.database, device_id)
    runtime.device_formats.clear()
    if not existed:
        raise HTTPException(
            404, f"There is no device with id {device_id[:80]!r}. GET /v1/devices lists them."
        )
