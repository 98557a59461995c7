"""The stages for many flows at once: arrays that hold one flow after another."""
