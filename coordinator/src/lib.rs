//! The YoreDB coordinator: control group, transactions and the HTTP front.
