//! One module for each page.

pub(super) mod attention;
mod chart;
pub(super) mod deliveries;
pub(super) mod order;
pub(super) mod orders;
pub(super) mod overview;
pub(super) mod payment;
pub(super) mod payments;
pub(super) mod release;
pub(super) mod requests;
mod tables;
mod timeline;
pub(super) mod withdrawals;
