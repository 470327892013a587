#include "shim.h"

#include <stddef.h>
#include <stdio.h>

/* src/lib.rs spells out these fields. A DPDK that moves one must not build. */
#define MBUF_FIELD(name, offset, size)                                       \
	_Static_assert(offsetof(struct rte_mbuf, name) == (offset) &&        \
			       sizeof(((struct rte_mbuf *)0)->name) == (size), \
		       "rte_mbuf." #name " moved: update dpdk-sys/src/lib.rs")
MBUF_FIELD(buf_addr, 0, 8);
MBUF_FIELD(data_off, 16, 2);
MBUF_FIELD(nb_segs, 20, 2);
MBUF_FIELD(pkt_len, 36, 4);
MBUF_FIELD(data_len, 40, 2);
MBUF_FIELD(buf_len, 54, 2);

int shim_errno(void)
{
	return rte_errno;
}

static void (*log_sink)(const char *text, size_t len);

static ssize_t log_write(void *cookie __rte_unused, const char *text, size_t len)
{
	log_sink(text, len);
	return len;
}

void shim_log_to(void (*sink)(const char *text, size_t len))
{
	log_sink = sink;
	rte_openlog_stream(fopencookie(NULL, "w", (cookie_io_functions_t){.write = log_write}));
}

bool shim_link_up(uint16_t port)
{
	struct rte_eth_link link = {0};

	/* A driver that cannot tell must not take its port out of service. */
	return rte_eth_link_get_nowait(port, &link) != 0 || link.link_status == RTE_ETH_LINK_UP;
}

uint16_t shim_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t shim_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, mbufs, count);
}

struct rte_mbuf *shim_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

void shim_mbuf_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}

int shim_mbuf_linearize(struct rte_mbuf *mbuf)
{
	return rte_pktmbuf_linearize(mbuf);
}

int shim_ring_enqueue(struct rte_ring *ring, struct rte_mbuf *mbuf)
{
	return rte_ring_enqueue(ring, mbuf);
}

struct rte_mbuf *shim_ring_dequeue(struct rte_ring *ring)
{
	void *mbuf;

	return rte_ring_dequeue(ring, &mbuf) == 0 ? mbuf : NULL;
}
