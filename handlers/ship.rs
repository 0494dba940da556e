//! The whole service with one Rust handler. Run it with `cargo run --example ship`.

use coinhook::service::{Service, Settings};
use coinhook::{Event, Kind, State, dispatch::Selector};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let paid = Selector::kind(Kind::Payment).state(State::Completed);
    let ship = async |event: Event| {
        // An event can come again. Store its id in the transaction that ships.
        println!("ship {:?} for {}", event.data.reference, event.id);
        Ok(())
    };
    let service = Service::builder(Settings::load()?).handler("ship", paid, ship).open().await?;
    Ok(service.run().await?)
}
