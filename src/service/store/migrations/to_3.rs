//! From format 2 to 3. Payments keep their layouts until the next step, which reads all three.

use crate::service::{
    rules::{Binding, plain_id},
    store::{
        Result, Transaction,
        engine::{Write, columns},
        tables::{scan::Scan, terms::term},
    },
};

struct Checkout {
    id: i64,
    payment_id: String,
    address: Option<String>,
}

columns!(Checkout in bindings { id, payment_id, address });

/// Adds each checkout's address. Format 1 also kept a bound UUID as the shop had spelt it.
pub(super) fn rewrite(tx: &mut Transaction<'_>) -> Result<()> {
    let mut scan = Scan::new("bindings", "id, reference, payment_id, checkout, NULL");
    while let Some(page) = scan.next_page::<(i64, Binding)>(tx)? {
        let checkouts = page.into_iter().map(|(id, binding)| {
            let address = binding.address().map(|to| term(&to.address));
            Checkout { id, payment_id: plain_id(&binding.payment_id), address }
        });
        tx.write(&[Write::update(checkouts)])?;
    }
    Ok(())
}
