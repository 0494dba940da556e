//! What `reconcile` and `doctor` say of the payments that are not known to be this shop's.

use std::collections::BTreeMap;

use crate::service::{observe::legacy::Account, reconcile::Strangers};

/// A sentence about each sort of such payments, with the setting that would claim them.
pub(super) fn lines(strangers: &Strangers, account: &Account) -> Vec<String> {
    let listed = |counts: &BTreeMap<String, i64>| {
        let each = counts.iter().map(|(url, count)| format!("{count} for {url}"));
        each.collect::<Vec<_>>().join(", ")
    };
    let mut lines = Vec::new();
    let Strangers { in_doubt, left_alone, .. } = strangers;
    if !in_doubt.is_empty() {
        lines.push(format!(
            "Payments in doubt, which are held when they are paid: {}. Put this line under \
             [legacy], with only the URLs that are this shop's: {}",
            listed(in_doubt),
            account.line_with(in_doubt.keys().map(String::as_str))
        ));
    }
    if !left_alone.is_empty() {
        lines.push(format!("Payments left alone as other shops': {}.", listed(left_alone)));
    }
    let near = left_alone.keys().map(String::as_str).filter(|url| account.lists_same_path(url));
    if near.clone().next().is_some() {
        lines.push(format!(
            "Some of those URLs differ from this shop's only in their query. If they are this \
             shop's too, put this line under [legacy]: {}",
            account.line_with(near)
        ));
    }
    lines
}
