//! Sample orders. Their checkouts and payments go through the sandbox's stand-in.

use anyhow::Result;

use crate::cli::sandbox::{StandIn, Story};
use crate::service::{NewCheckout, Order, Service};

pub(super) async fn fill(service: &Service, stand_in: &StandIn) -> Result<()> {
    let attempts = [
        ("order-1907", "BTC", Story::Expire),
        ("order-1907", "LTC", Story::Pay),
        ("order-1908", "LTC", Story::Underpay),
        ("order-1909", "ETH", Story::Expire),
    ];
    for (reference, coin, story) in attempts {
        let request = NewCheckout::new(reference, "89.90".parse()?, "USD")
            .item_name("Desk lamp")
            .pay_in(coin, "ada@example.com");
        stand_in.play(&service.checkout(request).await?.payment_id, story).await?;
    }
    service.cancel_order("order-1909").await?;
    service.register_order(Order::new("order-1910", 240.into(), "USD")).await?;
    Ok(())
}
