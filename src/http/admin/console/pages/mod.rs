//! One module for each page.

mod chart;
pub(super) mod deliveries;
pub(super) mod overview;
pub(super) mod payment;
pub(super) mod payments;
pub(super) mod requests;
mod timeline;
