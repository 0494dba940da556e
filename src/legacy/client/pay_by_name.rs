//! $PayByName tags.

use jiff::Timestamp;

use crate::{api::calls, values::record};

calls! {
    /// The public profile of any tag. The leading `$` is optional.
    GetPbnInfo = "get_pbn_info", Reads(pbntag: &str) -> PbnProfile {}

    /// The account's own tags.
    GetPbnList = "get_pbn_list", Reads() -> Vec<PbnTag> {}

    /// Buys unclaimed tags, paying in `coin`.
    BuyPbnTags = "buy_pbn_tags", Spends(coin: &str) -> () {
        /// 1, 5 or 10; the default is 1.
        num: u32,
    }

    /// Gives an unclaimed tag its name.
    ClaimPbnTag = "claim_pbn_tag", Writes(tagid: &str, name: &str) -> () {}

    /// Changes a tag's profile. The image cannot be set: how its upload is signed is not known.
    UpdatePbnTag = "update_pbn_tag", Writes(tagid: &str) -> () {
        /// The profile's name.
        name: &str,
        /// The profile's e-mail address.
        email: &str,
        /// The profile's web site.
        url: &str,
    }

    /// Extends a tag, paying in `coin`.
    RenewPbnTag = "renew_pbn_tag", Spends(tagid: &str, coin: &str) -> () {
        /// The default is 1.
        years: u32,
    }

    /// Gives a tag up.
    DeletePbnTag = "delete_pbn_tag", Spends(tagid: &str) -> () {}

    /// Redeems a coupon for an unclaimed tag.
    ClaimPbnCoupon = "claim_pbn_coupon", Writes(coupon: &str) -> PbnTag {}
}

record! {
    /// A tag's public profile.
    pub struct PbnProfile {
        pbntag: String = "pbntag",
        merchant: Option<String> = "merchant",
        name: Option<String> = "profile_name",
        url: Option<String> = "profile_url",
        email: Option<String> = "profile_email",
        image: Option<String> = "profile_image",
        member_since: Option<Timestamp> = time "member_since",
        feedback: PbnFeedback = "feedback",
    }

    /// How buyers have rated a tag's owner.
    pub struct PbnFeedback {
        positive: Option<u32> = "pos",
        negative: Option<u32> = "neg",
        neutral: Option<u32> = "neut",
        total: Option<u32> = "total",
        /// Such as `90%`, or `No Rating`.
        percent: Option<String> = "percent",
    }

    /// One of the account's own tags.
    pub struct PbnTag {
        tagid: String = "tagid",
        /// Without the `$`; `None` while it is unclaimed.
        pbntag: Option<String> = "pbntag",
        expires: Option<Timestamp> = time "time_expires" | "expires",
    }
}
