"""The check that every trip passes, and the measurements that it rests on."""
