//! Creates a payment with the API client, then receives its IPN.
//! Run it with `cargo run --example checkout`; its settings need the legacy API keys.

use coinhook::legacy::client::CreateTransaction;
use coinhook::service::{Order, Service, Settings};
use coinhook::{Amount, Event, Kind, State, dispatch::Selector};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let settings = Settings::load()?;
    let client = settings.legacy_client().ok_or("set legacy.public_key and private_key")?.clone();

    let paid = Selector::kind(Kind::Payment).state(State::Completed);
    let ship = async |event: Event| {
        println!("ship {:?}", event.data.reference);
        Ok(())
    };
    let service = Service::builder(settings).handler("ship", paid, ship).open().await?;

    // `service.checkout(…)` does these two steps in one call that is safe to repeat.
    let price: Amount = "25.00".parse()?;
    let request = CreateTransaction::new(price.clone(), "USD", "LTC", "buyer@example.com");
    let payment = client.send(request.invoice("order-1")).await?;
    service.register_order(Order::new("order-1", price, "USD").payment_id(&payment.txn_id)).await?;

    println!("pay {} at {}", payment.txn_id, payment.checkout_url.unwrap_or_default());
    Ok(service.run().await?)
}
