//! A month of varied sample payments, for the console to show. They pass the real gate and rules.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;

use crate::service::{intake::gate::Admitted, operations::Instance};
use crate::{
    cli::{post::Signed, samples::Sample},
    payment::{Order, Platform},
};

/// The order whose delivery to bookkeeping dies.
pub(super) const UNLUCKY: &str = "order-1903";
const PAID: &[&str] = &["0", "1", "100"];

/// Name, price in USD, and that price in LTC, BTC and ETH.
const GOODS: [(&str, &str, [&str; 3]); 4] = [
    ("Blue mug", "25", ["0.25", "0.00025", "0.00625"]),
    ("Notebook", "12.50", ["0.125", "0.000125", "0.003125"]),
    ("Desk lamp", "89.90", ["0.899", "0.000899", "0.022475"]),
    ("Yearly plan", "240", ["2.4", "0.0024", "0.06"]),
];

pub(super) async fn fill(instance: &Instance) -> Result<()> {
    let sample = |platform, r#type| Sample::new(platform, Some(r#type), &instance.settings.account);
    let ipn = |r#type| sample(Platform::Legacy, r#type);
    let mut random = fastrand::Rng::with_seed(7);
    let mut number = 1700;
    let mut hours_ago = 29 * 24;
    while hours_ago > 12 {
        let (item, price, dues) = GOODS[random.usize(..GOODS.len())];
        let coin = random.usize(..3);
        number += 1;
        let purchase = ipn(["api", "api", "button", "simple"][random.usize(..4)])?
            .with("invoice", format_args!("order-{number}"))
            .with("email", format_args!("buyer{}@example.com", random.u8(1..60)))
            .with("item_name", item)
            .with("amount1", price)
            .with("amount2", dues[coin])
            .with("fee", "1.0E-6")
            .with("currency2", ["LTC", "BTC", "ETH"][coin]);
        let statuses = match random.u8(..60) {
            0..9 => &["0", "-1"],
            9 => &["0", "100", "-2"][..],
            _ => PAID,
        };
        play(instance, &purchase, statuses, hours_ago * 60).await?;
        hours_ago -= random.u64(1..=12).min(random.u64(4..=16));
    }

    instance.orders.register(Order::new("order-1905", 240.into(), "USD")).await?;
    let special = [
        (ipn("withdrawal")?, &["0", "1", "2"][..]),
        (
            sample(Platform::V2, "invoice")?.with("invoice.invoiceId", "order-1901"),
            &["unpaid", "paid", "completed"],
        ),
        (ipn("deposit")?, &["0", "100"]),
        (ipn("cart")?.with("invoice", "order-1902").with("currency2", "LTCT"), PAID),
        (ipn("api")?.with("invoice", UNLUCKY), &["0", "100", "1"]),
        (ipn("api")?.with("invoice", "order-1904").with("amount1", "twenty"), &["100"]),
        (
            ipn("button")?
                .with("invoice", "order-1905")
                .with("amount1", "2.40")
                .with("amount2", "0.024"),
            PAID,
        ),
        (ipn("api")?.with("invoice", "order-1906").with("received_amount", "0.1"), &["0"]),
    ];
    for ((sample, statuses), turn) in special.iter().zip((1..=8).rev()) {
        play(instance, sample, statuses, turn * 45).await?;
    }
    Ok(())
}

async fn play(
    instance: &Instance,
    sample: &Sample,
    statuses: &[&str],
    minutes_ago: u64,
) -> Result<()> {
    for (status, step) in statuses.iter().zip(0..) {
        let request = Signed::new(&instance.settings, sample.platform, sample.body(status), None)?
            .into_request(None);
        if let Admitted::Notification(incoming) =
            instance.intake.admit(&instance.settings.gate, &request)?
        {
            let at = Timestamp::now() - Duration::from_mins(minutes_ago)
                + Duration::from_secs(step * 431);
            instance.intake.accept_as_of(*incoming, at).await?;
        }
    }
    Ok(())
}
