//! Who sent a request, when proxies stand between.

use std::net::{IpAddr, SocketAddr};

use actix_web::HttpRequest;
use ipnet::IpNet;

/// The peer; or, while that is a trusted proxy, the address before it in `X-Forwarded-For`.
///
/// The header is read from the right, since a sender can write anything on its left. `None` when
/// a trusted proxy wrote something that is no address.
pub(crate) fn sender(http: &HttpRequest, trusted: &[IpNet]) -> Option<IpAddr> {
    let mut sender = http.peer_addr()?.ip().to_canonical();
    let lines = http.headers().get_all("x-forwarded-for").rev();
    for hop in lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b',')) {
        if !trusted.iter().any(|range| range.contains(&sender)) {
            break;
        }
        let hop = str::from_utf8(hop).ok()?.trim();
        let address =
            hop.parse().or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip()));
        sender = address.ok()?.to_canonical();
    }
    Some(sender)
}
