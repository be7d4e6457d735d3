"""Earlier names of what is now in `fastica._util`."""

from fastica._util.remote import retry_delays as pauses
from fastica._util.remote import wait_to_retry as waited_out
from fastica._util.urls import is_in_object_store, without_secrets

__all__ = ["is_in_object_store", "pauses", "waited_out", "without_secrets"]
