"""The unit commitment with reserves that `plan_hardening` and `plan_commitment` both rest on."""
