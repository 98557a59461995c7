"""Why a transfer went no faster."""
