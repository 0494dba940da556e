//! The list of things that reconciliation asks about.
