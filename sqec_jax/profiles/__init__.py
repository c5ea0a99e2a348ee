"""Decoder timing: the profiles that ship, their files, and the fit that makes new ones."""

from sqec_jax.profiles.catalog import find_profile, shipped_profiles
from sqec_jax.profiles.collection import Profiles, load_profiles
from sqec_jax.profiles.profile import CHARGES, Profile

__all__ = ["CHARGES", "Profile", "Profiles", "find_profile", "load_profiles", "shipped_profiles"]
