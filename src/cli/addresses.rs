//! `addresses`.

use anyhow::Result;

use super::{context::Context, output};
use crate::service::operations::{AddressQuery, every_page, wording::tables};

pub(super) async fn run(context: &Context, query: AddressQuery) -> Result<()> {
    let instance = context.open().await?;
    let read =
        async |cursor| instance.list_addresses(&AddressQuery { cursor, ..query.clone() }).await;
    if context.json {
        return output::json_lines(every_page(read)).await;
    }
    let page = read(None).await?;
    output::list("addresses", &tables::addresses(&page.items), page.next.is_some())
}
