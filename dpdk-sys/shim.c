#include "shim.h"

#include <stddef.h>
#include <stdio.h>

#include <rte_mbuf_pool_ops.h>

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

static void (*log_sink)(const char *text, size_t len, bool is_warning);

static ssize_t log_write(void *cookie __rte_unused, const char *text, size_t len)
{
	log_sink(text, len, rte_log_cur_msg_loglevel() <= (int)RTE_LOG_WARNING);
	return len;
}

void shim_log_to(void (*sink)(const char *text, size_t len, bool is_warning))
{
	log_sink = sink;
	rte_openlog_stream(fopencookie(NULL, "w", (cookie_io_functions_t){.write = log_write}));
}

static void (*alarm_sink)(uint16_t port, bool is_removed);

static int on_port_event(uint16_t port, enum rte_eth_event_type event, void *ours __rte_unused, void *theirs __rte_unused)
{
	alarm_sink(port, event == RTE_ETH_EVENT_INTR_RMV);
	return 0;
}

/* VFIO asks for a device back, and whoever unbinds it waits until it is closed. */
static void on_device_event(const char *name, enum rte_dev_event_type event, void *ours __rte_unused)
{
	uint16_t port;

	if (event == RTE_DEV_EVENT_REMOVE && rte_eth_dev_get_port_by_name(name, &port) == 0)
		alarm_sink(port, true);
}

void shim_alarms_to(void (*sink)(uint16_t port, bool is_removed))
{
	alarm_sink = sink;
	rte_eth_dev_callback_register(RTE_ETH_ALL, RTE_ETH_EVENT_INTR_RESET, on_port_event, NULL);
	rte_eth_dev_callback_register(RTE_ETH_ALL, RTE_ETH_EVENT_INTR_RMV, on_port_event, NULL);
	rte_dev_event_callback_register(NULL, on_device_event, NULL);
}

void shim_ask_for_alarms(const struct rte_eth_dev_info *info, struct rte_eth_conf *conf)
{
	conf->intr_conf.rmv = (*info->dev_flags & RTE_ETH_DEV_INTR_RMV) != 0;
}

/* Each mbuf fills one page with its headers, and no gap lies between two. */
struct rte_mempool *shim_pool_of_pages(const char *name, unsigned count, unsigned cache, unsigned page)
{
	unsigned size = page - rte_mempool_calc_obj_size(0, RTE_MEMPOOL_F_NO_SPREAD, NULL);
	struct rte_mempool *pool = rte_mempool_create_empty(name, count, size, cache, sizeof(struct rte_pktmbuf_pool_private),
							    SOCKET_ID_ANY, RTE_MEMPOOL_F_NO_SPREAD);

	if (pool == NULL)
		return NULL;
	if (rte_mempool_set_ops_byname(pool, rte_mbuf_best_mempool_ops(), NULL) == 0) {
		rte_pktmbuf_pool_init(pool, NULL);
		if (rte_mempool_populate_default(pool) >= 0) {
			rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
			return pool;
		}
	}
	rte_mempool_free(pool);
	rte_errno = ENOMEM;
	return NULL;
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
