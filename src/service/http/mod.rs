//! The two listeners: `public` for CoinPayments, and `admin` for the merchant. Both ask
//! `sender` who has sent a request.

pub(crate) mod admin;
mod connections;
pub(crate) mod public;
pub(crate) mod server;

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

const FORWARDED_FOR: &str = "x-forwarded-for";

/// The peer; or, while that is a trusted proxy, the address before it in the lines of
/// `X-Forwarded-For`.
///
/// The header is read from the right, since a sender can write anything on its left. `None` when
/// a trusted proxy wrote something that is no address.
fn sender(
    peer: Option<IpAddr>,
    forwarded_for: impl DoubleEndedIterator<Item: AsRef<[u8]>>,
    trusted: &[IpNet],
) -> Option<IpAddr> {
    let mut sender = peer?.to_canonical();
    for line in forwarded_for.rev() {
        for hop in line.as_ref().rsplit(|&byte| byte == b',') {
            if !trusted.iter().any(|range| range.contains(&sender)) {
                return Some(sender);
            }
            let hop = str::from_utf8(hop).ok()?.trim();
            let address =
                hop.parse().or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip()));
            sender = address.ok()?.to_canonical();
        }
    }
    Some(sender)
}
