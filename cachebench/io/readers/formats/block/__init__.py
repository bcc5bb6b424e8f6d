"""The traces of disks. Reads and writes are both requests."""
