//! `demo`: the real service, on the sandbox's test bed, with sample payments and handlers.

mod history;
mod story;

use std::{
    net::{Ipv4Addr, TcpListener},
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering::Relaxed},
    },
};

use anyhow::Result;
use tokio::sync::mpsc;

use super::{
    context::switch_to,
    output::{harmless, line, or_dash},
    samples::{hex_id, secret, token},
    sandbox::TestBed,
};
use crate::service::{Service, Settings, stop_signal};
use crate::{
    dispatch::Selector,
    payment::{Event, Kind, State},
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The port for notifications; the console gets the next. A taken one is replaced by a free one
    #[arg(long, default_value_t = 8080)]
    port: u16,
}

pub(super) async fn run(Args { port }: Args) -> Result<()> {
    let stop = stop_signal();
    let test_bed = TestBed::new()?;
    let token = token();
    let merchant_id = hex_id();
    let ipn_secret = secret();
    let client_id = hex_id();
    let client_secret = secret();
    let own = format!(
        "require_order = false\nretry = ['50ms', '50ms']\nadmin.token = '{token}'\n\
         legacy.merchant_id = '{merchant_id}'\nlegacy.ipn_secret = '{ipn_secret}'\n\
         v2.client_id = '{client_id}'\nv2.client_secret = '{client_secret}'\n\
         v2.webhook_urls = ['https://demo.example/webhook']\n{}",
        test_bed.legacy_keys()
    );
    let free = |port| if TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok() { port } else { 0 };
    let next_port = port.checked_add(1).filter(|_| port > 0).unwrap_or(0);
    let (shipped, mut shipments) = mpsc::channel(1024);
    let public = free(port);
    let admin = free(next_port);
    let places = format!("listen = '127.0.0.1:{public}'\nadmin.listen = '127.0.0.1:{admin}'\n");
    let service =
        open(Settings::from_toml(&[places, test_bed.toml(), own.clone()].concat())?, shipped)
            .await?;
    let instance = service.instance().clone();
    history::fill(&instance).await?;

    let (listening, stand_in) = test_bed.open(service.clone())?;
    let public = listening.public_address();
    let admin = listening.admin_address();
    let file = test_bed.publish(&listening, &own)?;
    let narrating = async {
        history::add_orders(&service, &stand_in).await?;
        story::play(&instance, public, &mut shipments).await?;
        line(format_args!(
            "\nThe demo keeps serving, with a month of sample payments. Ctrl-C ends it and deletes them.\n\n  \
             Console      http://{admin}/\n  Admin token  {token}\n  IPN URL      http://{public}/ipn\n\n\
             In another terminal, try:\n\n  {}\n  coinhook send --life-cycle\n  coinhook orders\n  coinhook payments\n",
            switch_to(&file)
        ))?;
        while let Some(event) = shipments.recv().await {
            let order = harmless(&or_dash(event.data.reference));
            line(format_args!("The shop ships {order} ({}).", event.id))?;
        }
        anyhow::Ok(())
    };
    tokio::select! {
        served = listening.run_until(stop) => Ok(served?),
        failed = narrating => failed,
    }
}

/// A shop that ships, and bookkeeping that is down just long enough for one delivery to die.
async fn open(settings: Settings, shipped: mpsc::Sender<Event>) -> Result<Service> {
    let attempts = u32::try_from(settings.retry.len())? + 1;
    let failures = Arc::new(AtomicU32::new(0));
    let shop = move |event: Event| {
        // The channel can be full, since nobody reads it while the history is delivered.
        shipped.try_send(event).ok();
        async { Ok(()) }
    };
    let books = move |event: Event| {
        let down = event.data.reference.as_deref() == Some(history::UNLUCKY)
            && failures.fetch_add(1, Relaxed) < attempts;
        async move {
            if down { Err("the ledger is locked for the monthly close".into()) } else { Ok(()) }
        }
    };
    let builder = Service::builder(settings)
        .handler("shop", Selector::kind(Kind::Payment).state(State::Completed), shop)
        .handler("bookkeeping", Selector::any().state(State::Completed), books);
    Ok(builder.open().await?)
}
